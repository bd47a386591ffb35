"""What a company's past experiments say about the next one's lift."""
