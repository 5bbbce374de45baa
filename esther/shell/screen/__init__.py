"""Results and progress on a terminal. Nothing here is imported off one, and rich only when a list or a text is shown.

Whatever comes from a value is escaped before it is measured or coloured, and is never read as markup.
"""
