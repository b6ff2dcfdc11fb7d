"""The offline HTML report: its figures, its sentences and its page."""
