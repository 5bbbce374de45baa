"""The interactive shell: the line loop, job control, the editor, completion and the screen."""
