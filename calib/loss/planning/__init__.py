"""What more tests would be worth."""
