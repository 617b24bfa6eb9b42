"""Problems and results shown to people: summaries, pictures, graph files and the HTML page."""
