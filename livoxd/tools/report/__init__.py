"""One HTML page on a flight. `story.py` gathers what happened, and `page.py` lays it out."""
