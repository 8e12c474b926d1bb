export default function Home() {
  return <p>Welcome, stranger.</p>;
}
