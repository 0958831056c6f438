"""The formats and sentences that both the terminal and the pages show.

They are plain functions from documents to text, and load neither FastAPI nor Jinja, so that any command can use them.
"""
