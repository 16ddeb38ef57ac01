"""What is neither specimen nor noise. Start with `table.py`, which lists the kinds of defect."""
