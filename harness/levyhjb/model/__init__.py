"""What is to be solved: the equation, its control sets and its Lévy measures."""
