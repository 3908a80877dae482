real shift() {
  return 1;
}
