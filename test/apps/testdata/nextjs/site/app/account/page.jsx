import { cookies } from 'next/headers';

export default async function Account() {
  return <p>{`Signed in as ${(await cookies()).get('who')?.value ?? 'nobody'}`}</p>;
}
