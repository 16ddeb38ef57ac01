"""The layers that are made here: adding, showing, describing and saving them."""
