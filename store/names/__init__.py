"""The directory of names: its folders, their files and their history."""
