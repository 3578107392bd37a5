"""What a fit of SharpCATE holds, and the questions that it puts to the inference."""
