"""Maps for other programs and for people: Nav2, tables, pictures and a web page."""
