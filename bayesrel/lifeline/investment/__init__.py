"""Which ground improvement and pipe replacement pays: the losses under any works, their selection, and the advice."""
