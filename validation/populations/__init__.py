"""What a study needs to know of each kind of population, behind one interface."""
