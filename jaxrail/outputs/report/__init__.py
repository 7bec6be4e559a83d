"""report.html: its templates, its scripts and the data of its charts."""
