"""Loss from first and second moments (Miranda and Aslani; Baker and Cornell)."""
