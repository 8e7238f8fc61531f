"""Local search by Newton's method, which proposes controllers for the certificate to judge."""
