"""Analysis and filtering joined, for live input and for whole recordings. Synchronous and deterministic."""
