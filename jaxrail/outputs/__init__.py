"""What a run leaves behind: the result, its folder, the feed, the report and the screen."""
