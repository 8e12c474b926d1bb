export default function Members() {
  return <p>For members only.</p>;
}
