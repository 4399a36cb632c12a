"""The parts of the auction. A cell is one zone in one period."""
