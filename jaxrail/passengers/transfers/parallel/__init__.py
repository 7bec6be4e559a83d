"""The loading with changes of train in the form for a GPU: all trains and plans at once."""
