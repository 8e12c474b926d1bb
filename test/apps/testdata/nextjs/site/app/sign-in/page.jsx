import { cookies } from 'next/headers';
import { redirect } from 'next/navigation';

/** @param {FormData} form */
async function signIn(form) {
  'use server';
  (await cookies()).set('who', String(form.get('name')));
  redirect('/account');
}

export default function SignIn() {
  return <form action={signIn}><input name="name" /></form>;
}
