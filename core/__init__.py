"""What every layer shares: errors, array types, argument checks, linear algebra and safe files."""
