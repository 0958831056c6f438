"""The one grammar of names, numbers, money and times in text, so that a file and a quote read a value alike."""
