"""What only the choices and records of earlier releases need.

The code here is frozen, because what users stored must keep giving what it gave. Nothing here is
tuned again, and nothing here is needed to understand today's automatic mode.
"""
