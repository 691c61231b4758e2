"""From the candidates' proposals to one estimate."""
