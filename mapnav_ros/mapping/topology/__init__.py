"""The driven graph: which ground was driven, and where passes meet."""
