"""One module for each way to the network. None of them imports the library it watches."""
