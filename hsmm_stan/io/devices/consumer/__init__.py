"""Steps and heart rate from phones and watches."""
