import { draftMode } from 'next/headers';

export async function GET() {
  (await draftMode()).enable();
  return new Response('Draft mode is on.');
}
