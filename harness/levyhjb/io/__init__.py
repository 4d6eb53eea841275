"""Files: atomic writes, the stored formats, and tables as people save them."""
