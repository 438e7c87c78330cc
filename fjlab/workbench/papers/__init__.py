"""A folder per paper: its printed numbers, and the exhibits that only its notebook needs."""
