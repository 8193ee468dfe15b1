package main

func Example() {
	main()
	// Output: block 1: hello
}
