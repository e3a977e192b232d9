"""Speed, memory and accuracy, measured in one run. Each benchmark yields (what, figure) pairs."""
