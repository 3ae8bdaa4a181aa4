"""What both engines share: the rates among N agents, random streams, and what is recorded."""
