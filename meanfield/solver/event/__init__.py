"""A public event at a random time: ordinary games before and after it, solved in turns."""
