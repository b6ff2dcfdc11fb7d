"""The picture side: what the camera sees, which frames the skipper sends, and how they are encoded."""
