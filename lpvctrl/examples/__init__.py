"""Plants and design problems that the manual, the labs and the tests share."""
