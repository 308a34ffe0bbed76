"""What follows a fit: refits, criteria and intervals, all from the directions that it left free."""
