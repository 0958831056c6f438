"""Reader for xlsx workbooks. fastexcel gives the stored values, and the XML says how they look on the screen."""
