"""Tables of text, as people type them and spreadsheets save them."""
