export default function Staff() {
  return <p>For staff only.</p>;
}
