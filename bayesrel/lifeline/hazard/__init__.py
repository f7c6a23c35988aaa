"""What each earthquake does at each piece of pipe, as the study's tables and maps give it."""
