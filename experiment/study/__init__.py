"""What a study file holds: its settings, its sets, its texts and the rates that its display can show."""
