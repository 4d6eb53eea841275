"""How the scheme's expectations are taken."""
