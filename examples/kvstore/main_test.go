package main

func Example() {
	main()
	// Output:
	// at first, colour is green
	// after colour=red, colour is red
	// after colour=blue, colour is blue
	// after colour=red, colour is blue
	// after =again=colour=red, colour is red
}
