"""The cost as a function of the control alone, with the state equation solved."""
