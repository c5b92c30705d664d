package pages

// keys does not refresh itself, since it reads every stored value's header.
func keys(r request) error {
	status, err := r.c.KeyStatus(r.Context())
	if err != nil {
		return err
	}
	return r.show("keys", frame{Title: "Encryption keys", Section: "services", Page: status})
}

func rotateKeys(r request) error {
	job, err := r.c.RotateKeys(r.Context())
	if err != nil {
		return err
	}
	return r.redirect("instances/"+job.Ref.ID().String(), "started")
}
