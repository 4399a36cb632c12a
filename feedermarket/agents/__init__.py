"""The market parties and operators. They hold state, solve their own problems, and exchange frozen messages."""
