"""The scheme of Fahim (2011), apart from how its expectations are taken."""
