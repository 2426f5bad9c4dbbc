"""What a fit returns, written against the model protocol."""
