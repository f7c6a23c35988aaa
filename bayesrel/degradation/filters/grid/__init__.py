"""The grid filter: the likelihood of any continuous process under any kind of reading.

The modules build on each other in the order `transition`, `emission`, `forward_backward`, `discretisation` and
`filter`. The last states the method.
"""
