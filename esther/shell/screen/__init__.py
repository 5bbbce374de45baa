"""Results and progress on a terminal. rich is imported only when a list is shown there.

Whatever comes from a value is escaped before it is measured or coloured, and is never read as markup.
"""
