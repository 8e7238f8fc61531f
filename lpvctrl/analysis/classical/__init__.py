"""What an engineer reads off a stable loop beside γ: margins, cancelled modes, spectra and step responses."""
